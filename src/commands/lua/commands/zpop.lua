-- uses: integers, pop-sorted
if #args > 3 then refuse() end
return popSorted(args[2], name:sub(-3), toInteger(args[3] or '1', 'value is out of range, must be positive', 0))
