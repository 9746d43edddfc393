"""`droopline conform`: whether a node is fit."""
