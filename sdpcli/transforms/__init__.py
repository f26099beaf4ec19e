"""Changes of problem that can be undone: `conic/` for programs, and `presolve/` for positive SDPs."""
