"""One reader for each format. It describes a file as a `Sheet` of `Column`s.

What is not HDF5 already is streamed to HDF5. A format's library loads only on use.
"""
