"""The HDF5 format: its layout, the writer and the stored frames."""
