-- The counters that `stats proxy` shows, each with "user_" before its name.

local NAMES = {
    -- Requests that a server did not answer, or answered with SERVER_ERROR.
    "failed_requests",
    -- Hits in the copy stage of a move.
    "move_hits",
    -- The part of move_hits that the new servers did not have.
    "move_hits_only_old",
    -- Changes that may have left an outdated value on the servers that follow.
    "move_failed_changes",
}

local counters = {}

for number, name in ipairs(NAMES) do
    counters[name] = number
end

function counters.declare()
    for number, name in ipairs(NAMES) do
        mcp.add_stat(number, name)
    end
end

return counters
