-- The file that memcached loads, at its start and on SIGHUP. Its proxy_arg option names a file that
-- returns the settings, which fatcache-proxy has checked. They are not written into this file,
-- because memcached 1.6.38 overruns a buffer when this file has a large table.

local function configuration_for(settings)
    package.path = settings.routes .. "/?.lua"
    return require(settings.stage and "move" or "serve")
end

function mcp_config_pools()
    local settings = dofile(mcp.start_arg)
    return { settings = settings, pools = configuration_for(settings).pools(settings) }
end

-- Each thread calls this with a copy of what mcp_config_pools() returned.
function mcp_config_routes(made)
    local route = configuration_for(made.settings).route(made.pools, made.settings)
    mcp.attach(mcp.CMD_ANY_STORAGE, route)
end
