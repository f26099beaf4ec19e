NAME lp
OBJSENSE MIN
ROWS
 N cost
 G r
COLUMNS
 x cost 1
 x r 2
 y cost 3
 y r 1
RHS
 rhs r 4
BOUNDS
ENDATA
