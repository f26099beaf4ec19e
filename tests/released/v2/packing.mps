NAME lp
OBJSENSE MAX
ROWS
 N cost
 L r
COLUMNS
 x cost 1
 x r 2
 y cost 3
 y r 1
RHS
 rhs r 4
BOUNDS
 UP b y 1
 LO b x 1
ENDATA
