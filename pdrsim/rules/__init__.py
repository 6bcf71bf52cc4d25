"""One file for each rule, with both its vertex half and its edge half."""
