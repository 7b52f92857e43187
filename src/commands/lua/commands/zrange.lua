-- uses: range
return (readRange(args, 2))
