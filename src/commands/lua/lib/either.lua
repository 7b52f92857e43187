-- uses: refuse
local function either(text, first, second)
  text = text and text:lower()
  return (text == first or text == second) and text or refuse()
end
