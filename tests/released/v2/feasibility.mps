NAME lp
OBJSENSE MIN
ROWS
 N cost
 G g
 L l
COLUMNS
 x g 1
 x l 1
 y g 2
 y l 3
RHS
 rhs g 2
 rhs l 4
BOUNDS
ENDATA
