"""What CSV and workbooks share: cells, headings, lists and matrices."""
