-- What a move needs to know about each command and reply of the text and meta protocols.

local commands = {}

local IS_READ = {
    [mcp.CMD_GET] = true, [mcp.CMD_GETS] = true, [mcp.CMD_GAT] = true, [mcp.CMD_GATS] = true,
    [mcp.CMD_MG] = true, [mcp.CMD_ME] = true,
}

-- The text commands that carry a whole value, as modes of `ms`.
local MODE_OF = {
    [mcp.CMD_SET] = "S", [mcp.CMD_ADD] = "E", [mcp.CMD_REPLACE] = "R", [mcp.CMD_CAS] = "S",
}

local TEXT_REPLY_OF = {
    [mcp.MCMC_CODE_OK] = "STORED\r\n",
    [mcp.MCMC_CODE_NOT_STORED] = "NOT_STORED\r\n",
    [mcp.MCMC_CODE_EXISTS] = "EXISTS\r\n",
    [mcp.MCMC_CODE_NOT_FOUND] = "NOT_FOUND\r\n",
}

local META_REPLY_OF = {
    [mcp.MCMC_CODE_OK] = "HD",
    [mcp.MCMC_CODE_NOT_STORED] = "NS",
    [mcp.MCMC_CODE_EXISTS] = "EX",
    [mcp.MCMC_CODE_NOT_FOUND] = "NF",
}

local COPIERS_PURPOSES = {
    ["copier-placeholder"] = "placeholder", ["copier-old"] = "old", ["copier-new"] = "new",
}

local LONGEST_KEY = 250

-- By flag. An inspector reads a reply's own bytes; reply:line() may read those of a later reply.
local inspectors = {}

-- The token of a flag in a meta reply: "" if the flag has none, and nil if it is absent.
function commands.flag_of(reply, flag)
    inspectors[flag] = inspectors[flag] or mcp.res_inspector_new({ t = "flagtoken", flag = flag })
    if not reply:ok() then
        return nil
    end
    local is_there, token = inspectors[flag](reply)
    return is_there and token or nil
end

-- The words of a request from this one on.
local function words_of(request, first)
    local words = {}
    for at = first, request:ntokens() do
        words[#words + 1] = request:token(at)
    end
    return words
end

local function is_number(word)
    return word and #word <= 20 and word:find("^%-?%d+$")
end

function commands.is_read(request)
    return IS_READ[request:command()]
end

function commands.is_delete(request)
    return request:command() == mcp.CMD_DELETE or request:command() == mcp.CMD_MD
end

function commands.is_too_long(request)
    return #request:key() > (request:has_flag("b") and (LONGEST_KEY + 2) // 3 * 4 or LONGEST_KEY)
end

-- Whether two replies to `mg t` are hits with about the same TTL. Servers' clocks differ a little.
function commands.ttls_agree(first_reply, second_reply)
    local first = tonumber(commands.flag_of(first_reply, "t") or "")
    local second = tonumber(commands.flag_of(second_reply, "t") or "")
    return first and second and (first < 0) == (second < 0)
        and math.abs(first - second) <= 2 + first // 100
end

-- The TTL that touch, gat, gats or mg gives to an item, or nil.
function commands.new_ttl(request)
    local command, ttl = request:command(), nil
    if command == mcp.CMD_GAT or command == mcp.CMD_GATS then
        ttl = request:token(2)
    elseif command == mcp.CMD_TOUCH then
        ttl = request:token(3)
    elseif command == mcp.CMD_MG then
        ttl = select(2, request:flag_token("T"))
    end
    -- A TTL that a server may read in some other way expires the copy.
    return ttl and (is_number(ttl) and ttl or "-1")
end

function commands.copiers_purpose(request)
    return COPIERS_PURPOSES[select(2, request:flag_token("P")) or ""]
end

local function new_store(length, flags, ttl, mode, cas)
    for _, word in ipairs({ length, flags, ttl, cas }) do
        if not is_number(word) then
            return nil
        end
    end
    return {
        length = length,
        item_flags = " F" .. flags .. " T" .. ttl,
        conditions = " M" .. mode .. (cas and " C" .. cas or ""),
        -- The refusal that means that the key is there, and was left as it was.
        code_if_kept = mode == "E" and mcp.MCMC_CODE_NOT_STORED or mcp.MCMC_CODE_EXISTS,
    }
end

local function text_store(request)
    local words = words_of(request, 3)
    local is_cas = request:command() == mcp.CMD_CAS
    if #words ~= (is_cas and 4 or 3) then
        return nil
    end
    return new_store(words[3], words[1], words[2], MODE_OF[request:command()],
        is_cas and words[4] or nil)
end

local function meta_store(request)
    local tokens = {}
    for _, word in ipairs(words_of(request, 4)) do
        local flag = word:match("^[bckqCFLMOPT]")
        if not flag or tokens[flag] or #word > 32 then
            return nil
        end
        tokens[flag] = word:sub(2)
    end
    local mode = (tokens.M or "S"):match("^[SER]$")
    return mode and new_store(request:token(3), tokens.F or "0", tokens.T or "0", mode, tokens.C)
end

-- The parts of an `ms` that does what the request does, if the request carries a whole value and
-- is well formed. Otherwise nil, and the request is sent on as it came.
function commands.as_store(request)
    if request:command() == mcp.CMD_MS then
        return meta_store(request)
    end
    return MODE_OF[request:command()] and text_store(request)
end

-- What the client expects, given the reply to the `ms` that was sent in place of its request.
function commands.reply_to_store(request, reply)
    local code = reply:code()
    if not reply:ok() then
        return reply
    elseif request:command() ~= mcp.CMD_MS then
        return TEXT_REPLY_OF[code]
    elseif code == mcp.MCMC_CODE_OK and request:has_flag("q") then
        return ""
    end
    local line = META_REPLY_OF[code]
    for _, word in ipairs(words_of(request, 4)) do
        if word == "c" then
            line = line .. " c" .. (commands.flag_of(reply, "c") or "0")
        elseif word == "k" then
            line = line .. " k" .. request:key() .. (request:has_flag("b") and " b" or "")
        elseif word:find("^O") then
            line = line .. " " .. word
        end
    end
    return line .. "\r\n"
end

return commands
