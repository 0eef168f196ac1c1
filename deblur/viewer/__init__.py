"""`deblur view`: a local page over `Restorer`. Its HTML, CSS and JavaScript are in `page/`."""
