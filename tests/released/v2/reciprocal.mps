NAME lp
OBJSENSE MAX
ROWS
 N cost
 G g
 L l
COLUMNS
 x g 1
 x l 1
 y g 2
 y l 3
 t cost 2
 t g -1
RHS
 rhs g 0
 rhs l 4
BOUNDS
ENDATA
