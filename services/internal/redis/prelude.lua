-- Every script starts with this. Times are microseconds on Redis's clock.
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
if ARGV[1] ~= '0' and now > tonumber(ARGV[1]) then
  return {} -- the sender has given up
end

local function expire_at(key, at)
  redis.call('PEXPIRE', key, string.format('%.0f', math.min(math.ceil((at - now) / 1000) + 1, 2 ^ 42)))
end

-- A sliding window, as in package window, is a list of marks "AT WEIGHT TOTAL":
-- the last pass in a thousandth of the window, the weight in that thousandth,
-- and all the weight up to and with it.
local function mark(key, index)
  local text = redis.call('LINDEX', key, index)
  if text then
    local at, weight, total = string.match(text, '(%d+) (%d+) (%d+)')
    return tonumber(at), tonumber(weight), tonumber(total)
  end
end

local function mark_text(at, weight, total)
  return string.format('%.0f %.0f %.0f', at, weight, total)
end

-- window_used drops what has left the window. It returns the weight that is in
-- it, and the last mark's total.
local function window_used(key, span)
  local at, weight, total = mark(key, 0)
  while at and at + span <= now do
    redis.call('LPOP', key)
    at, weight, total = mark(key, 0)
  end
  if not at then
    return 0, 0
  end
  local _, _, last = mark(key, -1)
  return last - total + weight, last
end

-- window_open returns the first time at which at most max_used is in the window.
local function window_open(key, span, used, total, max_used)
  if used <= max_used then
    return now
  end
  local at, _, first = mark(key, 0)
  if first < total - max_used then
    local low, high = 1, redis.call('LLEN', key) - 1
    while low < high do
      local middle = math.floor((low + high) / 2)
      if select(3, mark(key, middle)) >= total - max_used then high = middle else low = middle + 1 end
    end
    at = mark(key, low)
  end
  return at + span
end

-- window_add records a pass, and returns the time that it is recorded at.
local function window_add(key, span, at, weight)
  local last, before, total = mark(key, -1)
  at = math.max(at, last or 0)
  if last and math.floor(last / (span / 1000)) == math.floor(at / (span / 1000)) then
    redis.call('LSET', key, -1, mark_text(at, before + weight, total + weight))
  else
    redis.call('RPUSH', key, mark_text(at, weight, (total or 0) + weight))
  end
  expire_at(key, at + span)
  return at
end

