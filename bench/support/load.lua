-- wrk script for absolute-form requests. Arguments: URL prefix, number of objects (0 for ever new
-- ones), "random", "skewed" or the number to count on from, and further fields.
-- Prints: requests, microseconds, p99, errors.
local start, finish, objects, order
local sent = 0

function init(arguments)
  start = "GET " .. arguments[1]
  finish = " HTTP/1.1\r\nHost: " .. arguments[1]:match("//([^/]+)")
    .. "\r\nUser-Agent: wrk\r\nAccept: */*\r\n" .. (arguments[4] or "") .. "\r\n"
  objects, order = tonumber(arguments[2]), arguments[3]
end

function request()
  sent = sent + 1
  local number = sent
  if objects > 0 and tonumber(order) then
    number = (sent + tonumber(order)) % objects
  elseif objects > 0 then
    number = math.floor(objects * math.random() ^ (order == "skewed" and 4 or 1))
  end
  return start .. number .. finish
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(summary.requests .. " " .. summary.duration .. " " .. latency:percentile(99) .. " " .. failed)
end
