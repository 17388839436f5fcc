"""Files that hold values or firmware images, and displays for people."""
