"""The only compiled code: solves, products and pointwise terms across a block of samples."""
