-- The everyday configuration: each request goes to the one server that its key hashes to.

local client = require("client")
local counters = require("counters")
local placement = require("placement")

local serve = {}

function serve.pools(settings)
    counters.declare()
    return placement.pools(settings.servers, "jump", settings)
end

function serve.route(pools, settings)
    local generator = mcp.funcgen_new()
    local handles = {}
    for number, pool in ipairs(pools) do
        handles[number] = generator:new_handle(pool)
    end

    local function new_handler(context)
        return function(request, connection)
            return context:enqueue_and_wait(request, handles[connection])
        end
    end

    return client.finish_route(generator, new_handler, settings)
end

return serve
