-- What both configurations do for a client: choose its connection to the servers, and keep its
-- replies in step with its requests. Each thread of the proxy has its own copy of this state, and
-- a reload keeps it.

local counters = require("counters")

local client = {}

local IS_GET = {
    [mcp.CMD_GET] = true, [mcp.CMD_GETS] = true, [mcp.CMD_GAT] = true, [mcp.CMD_GATS] = true,
}

local WORDS_BEFORE_NOREPLY = {
    [mcp.CMD_DELETE] = 2, [mcp.CMD_INCR] = 3, [mcp.CMD_DECR] = 3, [mcp.CMD_TOUCH] = 3,
    [mcp.CMD_SET] = 5, [mcp.CMD_ADD] = 5, [mcp.CMD_REPLACE] = 5, [mcp.CMD_APPEND] = 5,
    [mcp.CMD_PREPEND] = 5, [mcp.CMD_CAS] = 6,
}

-- By a client's descriptor: how many of its requests are under way, and on which connection.
local requests_of, connection_of = {}, {}
-- By a connection's number: how many clients have requests under way on it.
local clients_on = {}

-- A server answers each connection in order, so a read from its device holds up the replies behind
-- it. A client therefore takes the connection with the fewest other clients, and stays there while
-- it has requests under way. The proxy's own `connections` option lets a client's later request
-- overtake an earlier one.
local function take_connection(descriptor, count)
    local requests = requests_of[descriptor] or 0
    requests_of[descriptor] = requests + 1
    if requests > 0 then
        return connection_of[descriptor]
    end
    local best, fewest = 1, math.maxinteger
    for number = 1, count do
        local clients = clients_on[number] or 0
        if clients < fewest then
            best, fewest = number, clients
            if clients == 0 then
                break
            end
        end
    end
    connection_of[descriptor], clients_on[best] = best, fewest + 1
    return best
end

local function release_connection(descriptor, connection)
    local requests = requests_of[descriptor] - 1
    requests_of[descriptor] = requests
    if requests == 0 then
        clients_on[connection] = clients_on[connection] - 1
    end
end

-- The proxy takes the key of "get noreply@example.com" for the word noreply, and drops the reply.
-- It parses a request again when a word is replaced, but not when the key is trimmed.
local function hide_key_from_parser(request)
    request:token(2, "x" .. request:key())
    request:ltrimkey(1)
end

-- Returns whether the request had noreply. The proxy would send the word on misspelt, which servers
-- refuse in a delete, and would still report failures, which the client does not expect.
local function strip_noreply(request)
    local words, least = request:ntokens(), WORDS_BEFORE_NOREPLY[request:command()]
    if least and words > least and request:token(words) == "noreply" then
        request:token(words, "")
        return true
    end
    return false
end

-- Readies the generator. new_handler(context) returns a function that is given a request and the
-- number of a connection, and returns a server's reply or a string.
function client.finish_route(generator, new_handler, settings)
    local empty_cache = generator:new_handle(mcp.internal_handler)
    local key_is_like_noreply = mcp.req_inspector_new({ t = "keybegin", str = "norepl" })

    local function new_slot(context)
        local handle = new_handler(context)
        return function(request)
            local has_noreply = strip_noreply(request)
            if key_is_like_noreply(request) and request:ntokens() == 2 then
                hide_key_from_parser(request)
            end
            local descriptor = context:cfd()
            local connection = take_connection(descriptor, settings.connections)
            local reply = handle(request, connection)
            release_connection(descriptor, connection)
            if type(reply) ~= "string" and reply:code() == mcp.MCMC_CODE_SERVER_ERROR then
                mcp.stat(counters.failed_requests, 1)
                -- An error in the middle of a multiget would put the client's replies out of step.
                -- Only the proxy knows if a miss needs an END, so its own cache gives the miss.
                if IS_GET[request:command()] then
                    return context:enqueue_and_wait(request, empty_cache)
                end
            end
            return has_noreply and "" or reply
        end
    end

    generator:ready({ n = settings.name, f = new_slot })
    return generator
end

return client
