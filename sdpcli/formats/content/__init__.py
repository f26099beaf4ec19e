"""What a file or an object of data holds: text, a frame, a matrix or a network."""
