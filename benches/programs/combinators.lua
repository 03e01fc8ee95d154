-- Evaluates arithmetic with parser combinators. A parser takes a text and a place, and gives none if it fails.
local harness = require("harness")

local function satisfy(test)
  return function(text, at)
    if at <= #text and test(text:sub(at, at)) then return { value = text:sub(at, at), at = at + 1 } end
  end
end
local function symbol(wanted) return satisfy(function(c) return c == wanted end) end
local function either(first, second) return function(text, at) return first(text, at) or second(text, at) end end
local function both(first, second, combine)
  return function(text, at)
    local left = first(text, at)
    local right = left and second(text, left.at)
    if right then return { value = combine(left.value, right.value), at = right.at } end
  end
end
local function repeated(first, others, combine)
  return function(text, at)
    local done = first(text, at)
    while done do
      local following = others(text, done.at)
      if not following then return done end
      done = { value = combine(done.value, following.value), at = following.at }
    end
  end
end
local function after(mark, parser) return both(symbol(mark), parser, function(_, value) return value end) end

local total
local digit = satisfy(function(c) return c >= "0" and c <= "9" end)
local digits = repeated(digit, digit, function(a, b) return a .. b end)
local number = both(symbol("#"), digits, function(_, text) return tonumber(text) end)
local inner = after("(", function(text, at) return total(text, at) end)
local factor = either(number, both(inner, symbol(")"), function(value) return value end))
local term = repeated(factor, after("*", factor), function(a, b) return a * b % 1000003 end)
total = repeated(term, after("+", term), function(a, b) return (a + b) % 1000003 end)

local parts = {}
for i, n in ipairs(harness.randoms(100000, 1000000)) do
  parts[i] = "#" .. n % 1000 .. "*(#" .. math.floor(n / 1000) .. "+#7)"
end
local text = table.concat(parts, "+")
harness.measure("combinators", 161351, function() return total(text, 1).value end)
