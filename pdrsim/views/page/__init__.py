"""The pages for a browser, beside their templates and scripts: the player and the report."""
