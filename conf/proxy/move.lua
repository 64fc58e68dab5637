-- The configuration that moves a live service from old servers to new ones.
--
-- One side, the primary, carries out every command. Before the client is answered, the other side,
-- the secondary, is given the same value or loses the key. So a key that both sides have has the
-- same value on both, and either side can become the primary.
--
-- No value is copied from a server here, because the Lua interface of memcached 1.6.38 may hand
-- over the bytes of a later reply in its place. A key that the new servers lack is written to the
-- proxy's log instead, where the copier (copier.py) finds it.

local client = require("client")
local commands = require("commands")
local counters = require("counters")
local placement = require("placement")

local move = {}

-- Two proxies, or two threads during a reload, may be in neighbouring stages at the same time.
local STAGES = {
    old = { primary = "old" },
    -- The new servers stay empty, as some changes may still be reaching only the old ones.
    prepare = { primary = "old", secondary = "new" },
    copy = { primary = "old", secondary = "new", repeats = true, copies = true },
    -- The copier's placeholders expire, before a client's command could meet one.
    settle = { primary = "old", secondary = "new", repeats = true },
    switch = { primary = "new", secondary = "old", repeats = true },
}

-- A handle carries one request, and a command sends at most this many to each side.
local REQUESTS_PER_SIDE = 3
local FAILED_CHANGE = "SERVER_ERROR the change did not reach both old and new servers\r\n"

-- One client's command, while it is carried out.
local Command = {}
Command.__index = Command

function Command:enqueue(side_name, request)
    local side = self.sides[side_name]
    local pool = self.pool_on[side_name] or side.choose(self.key, self.connection)
    local sent = self.sent_to[side_name] + 1
    self.pool_on[side_name], self.sent_to[side_name] = pool, sent
    local handle = side.handles[pool][sent]
    self.context:enqueue(request, handle)
    return handle
end

function Command:ask(side_name, request)
    return self.context:wait_handle(self:enqueue(side_name, request))
end

-- A meta command for this command's key.
function Command:meta(name, flags, value)
    return mcp.request(name .. " " .. self.key .. flags .. self.key_flag .. "\r\n", value)
end

-- Stores the client's value. Lua's collector does not see the size of the request's copy of that
-- value, so the copy is freed here.
function Command:ask_to_store(side_name, store, flags)
    local request = self:meta("ms", " " .. store.length .. " c" .. flags, self.request)
    local reply = self:ask(side_name, request)
    request:__gc()
    return reply
end

function Command:ask_for_copy()
    if self.stage.copies then
        mcp.log(self.key .. self.key_flag)
    end
end

-- Removes the key from the secondary, which also cancels a copy that is under way. With a cas
-- value, it removes only the item that has that value.
function Command:remove(cas)
    local reply = self:ask(self.stage.secondary, self:meta("md", cas and " C" .. cas or ""))
    self.has_failed = reply:code() == mcp.MCMC_CODE_SERVER_ERROR
end

-- Two changes to a key may reach the two sides in different orders, so each change ends by asking
-- the primary again. The secondary keeps its item only if the primary's TTL is the one in the
-- secondary's reply, and, after a store, if the primary's cas value is still `primary_cas`.
function Command:confirm(secondary_reply, secondary_cas, primary_cas)
    local now = self:ask(self.stage.primary, self:meta("mg", " c t u"))
    local cas = commands.flag_of(now, "c")
    if commands.flag_of(now, "W") then
        -- The right to refresh an invalidated item is for a client to win, so it is given back.
        self:ask(self.stage.primary, self:meta("md", " I C" .. cas))
    end
    if primary_cas and cas ~= primary_cas or not commands.ttls_agree(now, secondary_reply) then
        self:remove(secondary_cas)
        self:ask_for_copy()
    end
end

function Command:repeat_store(store, primary_cas)
    local stored = self:ask_to_store(self.stage.secondary, store, store.item_flags)
    if stored:code() ~= mcp.MCMC_CODE_OK then
        return self:remove()
    end
    local reply = self:ask(self.stage.secondary, self:meta("mg", " t u"))
    self:confirm(reply, commands.flag_of(stored, "c"), primary_cas)
end

-- A command that carries a whole value is sent as `ms`, whose reply has the new cas value.
function Command:store(store)
    local reply = self:ask_to_store(self.stage.primary, store, store.item_flags .. store.conditions)
    local code = reply:code()
    if code == mcp.MCMC_CODE_OK then
        self:repeat_store(store, commands.flag_of(reply, "c"))
    elseif code ~= store.code_if_kept then
        self:remove()
    end
    return commands.reply_to_store(self.request, reply)
end

-- An empty item on the secondary may be a placeholder, which must not get a longer life.
function Command:repeat_touch(ttl)
    local reply = self:ask(self.stage.secondary, self:meta("mg", " T" .. ttl .. " c s t"))
    if not reply:ok() or commands.flag_of(reply, "s") == "0" then
        self:remove()
    elseif reply:hit() then
        self:confirm(reply, commands.flag_of(reply, "c"))
    end
end

-- The old server answers the client. The new one is asked meanwhile whether it has the key.
function Command:read_both()
    local old, new = self:enqueue("old", self.request), self:enqueue("new", self:meta("mg", ""))
    self.context:wait_cond(2, mcp.WAIT_ANY)
    -- Unlike result(), best_result() returns a failure too.
    local reply = self.context:best_result({ old })
    if reply:hit() then
        mcp.stat(counters.move_hits, 1)
        if not self.context:best_result({ new }):hit() then
            mcp.stat(counters.move_hits_only_old, 1)
            self:ask_for_copy()
        end
    end
    return reply
end

-- `mg` changes an item when it creates it, or gives a client the right to refresh it.
function Command:read()
    local reply = self.stage.copies and self:read_both()
        or self:ask(self.stage.primary, self.request)
    local ttl = commands.new_ttl(self.request)
    if commands.flag_of(reply, "W") or ttl and not (self.stage.repeats and reply:hit()) then
        self:remove()
    elseif ttl then
        self:repeat_touch(ttl)
    end
    return reply
end

function Command:change()
    local store = self.stage.repeats and commands.as_store(self.request)
    if store then
        return self:store(store)
    end
    local reply = self:ask(self.stage.primary, self.request)
    if self.stage.repeats and reply:code() == mcp.MCMC_CODE_TOUCHED then
        self:repeat_touch(commands.new_ttl(self.request))
    else
        self:remove()
        if reply:code() ~= mcp.MCMC_CODE_NOT_FOUND and not commands.is_delete(self.request) then
            self:ask_for_copy()
        end
    end
    return reply
end

-- The copier marks its requests with the P flag, which servers ignore. It asks for a placeholder
-- with `mg`, so that the request does no harm if it comes after the move has ended.
function Command:serve_copier(purpose)
    if purpose ~= "placeholder" then
        return self:ask(purpose, self.request)
    elseif self.stage.copies then
        return self:ask("new", self:meta("ms", " 0 c ME T" .. self.placeholder_ttl, "\r\n"))
    end
    return "SERVER_ERROR MOVE is not copy\r\n"
end

function Command:carry_out()
    local request = self.request
    local purpose = commands.copiers_purpose(request)
    if purpose then
        return self:serve_copier(purpose)
    elseif not self.stage.secondary or commands.is_too_long(request) then
        return self:ask(self.stage.primary, request)
    end

    local is_read = commands.is_read(request)
    local reply = is_read and self:read() or self:change()
    if self.has_failed then
        mcp.stat(counters.move_failed_changes, 1)
        if not is_read then
            return FAILED_CHANGE
        end
    end
    return reply
end

function move.pools(settings)
    counters.declare()
    return {
        old = placement.pools(settings.old_servers, settings.old_hash, settings),
        new = placement.pools(settings.servers, "jump", settings),
    }
end

local function new_side(generator, pools, choose)
    local handles = {}
    for number, pool in ipairs(pools) do
        handles[number] = {}
        for sent = 1, REQUESTS_PER_SIDE do
            handles[number][sent] = generator:new_handle(pool)
        end
    end
    return { handles = handles, choose = choose }
end

function move.route(pools, settings)
    local generator = mcp.funcgen_new()
    local choose_old = placement.chooser(settings.old_servers, settings.old_hash, settings.old_ring)
    local sides = {
        old = new_side(generator, pools.old, choose_old),
        new = new_side(generator, pools.new, placement.chooser(settings.servers, "jump")),
    }

    local function new_handler(context)
        local command = setmetatable({
            context = context,
            sides = sides,
            stage = STAGES[settings.stage],
            placeholder_ttl = settings.placeholder_ttl,
            pool_on = {},
            sent_to = {},
        }, Command)
        return function(request, connection)
            command.request, command.connection, command.has_failed = request, connection, false
            command.key, command.key_flag = request:key(), request:has_flag("b") and " b" or ""
            for name in pairs(sides) do
                command.pool_on[name], command.sent_to[name] = nil, 0
            end
            return command:carry_out()
        end
    end

    return client.finish_route(generator, new_handler, settings)
end

return move
