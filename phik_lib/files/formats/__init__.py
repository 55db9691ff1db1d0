"""One module a file format. Each gives an xarray dataset; `registry` picks the reader."""
