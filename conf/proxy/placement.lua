-- Which server has a key. The proxy computes two of the hashes itself, and for those there is a
-- pool of all the servers for each connection. The others are how client libraries place keys on
-- the old servers of a move. They are computed here, and each server is a pool of its own.

local placement = {}

local MASK = 0xffffffff

local function rotate(word, bits)
    return (word << bits | word >> 32 - bits) & MASK
end

-- C libraries hash a key as signed chars on x86.
local function signed_byte(text, at)
    return (text:byte(at) ~ 0x80) - 0x80
end

local function murmur3(text)
    local function scramble(word)
        return rotate(word * 0xcc9e2d51 & MASK, 15) * 0x1b873593 & MASK
    end
    local hash, tail = 0, #text % 4
    for at = 1, #text - tail, 4 do
        hash = rotate(hash ~ scramble(string.unpack("<I4", text, at)), 13) * 5 + 0xe6546b64 & MASK
    end
    if tail > 0 then
        hash = hash ~ scramble(string.unpack("<I" .. tail, text, #text - tail + 1))
    end
    hash = hash ~ #text
    hash = (hash ~ hash >> 16) * 0x85ebca6b & MASK
    hash = (hash ~ hash >> 13) * 0xc2b2ae35 & MASK
    return hash ~ hash >> 16
end

local function one_at_a_time(text)
    local hash = 0
    for at = 1, #text do
        hash = (hash + signed_byte(text, at)) * 1025 & MASK
        hash = hash ~ hash >> 6
    end
    hash = hash * 9 & MASK
    return (hash ~ hash >> 11) * 32769 & MASK
end

local function fnv1a_64(text)
    local hash = 0xcbf29ce484222325
    for at = 1, #text do
        hash = (hash ~ signed_byte(text, at)) * 0x100000001b3
    end
    return hash
end

-- Each returns the number of the key's server. `ring` is a sorted list of { point, server }.
local CLIENT_HASHES = {
    libmemcached = function(key, servers)
        return one_at_a_time(key) % #servers + 1
    end,

    -- pymemcache hashes the low byte of each character, not the key's UTF-8.
    pymemcache = function(key, servers)
        if utf8.len(key) then
            key = key:gsub("[\xc2-\xf4][\x80-\xbf]*", function(character)
                return string.char(utf8.codepoint(character) & 0xff)
            end)
        end
        local best, highest = 1, -1
        for number, server in ipairs(servers) do
            local score = murmur3(server.host .. ":" .. server.port .. "-" .. key)
            if score > highest then
                best, highest = number, score
            end
        end
        return best
    end,

    twemproxy = function(key, _, ring)
        local hash, low, high = fnv1a_64(key) & MASK, 1, #ring + 1
        while low < high do
            local middle = (low + high) // 2
            if ring[middle][1] < hash then
                low = middle + 1
            else
                high = middle
            end
        end
        return (ring[low] or ring[1])[2]
    end,
}

local function pool_options(hash)
    if hash == "ketama" then
        return { dist = mcp.dist_ring_hash, hash = mcp.dist_ring_hash.hash, omode = "twemproxy" }
    end
    return { dist = mcp.dist_jump_hash }
end

-- A reload keeps a connection whose label and options are unchanged.
local function backend(server, connection, settings)
    return mcp.backend({
        label = server.address .. "/" .. connection,
        host = server.host,
        port = server.port,
        connecttimeout = settings.timeout,
        readtimeout = settings.timeout,
        retrywaittime = 1,
    })
end

function placement.pools(servers, hash, settings)
    local pools = {}
    if CLIENT_HASHES[hash] then
        for number, server in ipairs(servers) do
            pools[number] = mcp.pool({ backend(server, 1, settings) })
        end
        return pools
    end
    for connection = 1, settings.connections do
        local backends = {}
        for number, server in ipairs(servers) do
            backends[number] = backend(server, connection, settings)
        end
        pools[connection] = mcp.pool(backends, pool_options(hash))
    end
    return pools
end

-- Returns a function that is given a key and a connection, and returns the number of the pool.
function placement.chooser(servers, hash, ring)
    local server_of = CLIENT_HASHES[hash]
    return function(key, connection)
        return server_of and server_of(key, servers, ring) or connection
    end
end

return placement
