"""Between instances and the general programs that SDPA and MPS files hold. formats/sdpa.md has the rules."""
