"""The SDP construction of knockoffs."""
