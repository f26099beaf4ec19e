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
 t cost 2
 t l -1
RHS
 rhs g 2
 rhs l 0
BOUNDS
ENDATA
