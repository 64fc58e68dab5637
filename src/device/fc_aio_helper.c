#include "device/fc_aio_helper.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "device/fc_aio_context.h"
#include "util/fc_file.h"
#include "util/fc_memory.h"

/* A transfer takes a run of the shared buffer's cells, and goes by the number of the first. */
enum {
    CELLS = 64,
    CELL_BYTES = 64 << 10,
    BUFFER_BYTES = CELLS * CELL_BYTES,
};

static_assert(BUFFER_BYTES + MB <= ENGINE_HELPER_BYTES, "the child's own pages take under 1 MB");

struct order {
    uint64_t cell, is_write, length, offset;
    uint64_t size_limit; /* the parent's RLIMIT_FSIZE, which an operator may change at any time */
};

struct outcome {
    uint64_t cell;
    int64_t transferred;
};

/* The child's side. */

struct child {
    struct aio_context context;
    int socket, parent_event_fd;
    char *buffer;
    struct rlimit size_limit;
    struct device_io ios[CELLS];
};

static void report(struct child *child, const struct engine_result *results, size_t count) {
    struct outcome outcomes[CELLS];
    for (size_t i = 0; i < count; i++)
        outcomes[i] =
            (struct outcome){(uint64_t)(results[i].io - child->ios), results[i].transferred};
    if (count && (send(child->socket, outcomes, count * sizeof *outcomes, MSG_NOSIGNAL) < 0 ||
                  eventfd_write(child->parent_event_fd, 1) < 0))
        _exit(EXIT_FAILURE);
}

static void run_orders(struct child *child, const struct order *orders, size_t count) {
    if (orders->size_limit != child->size_limit.rlim_cur) {
        child->size_limit.rlim_cur = orders->size_limit;
        if (setrlimit(RLIMIT_FSIZE, &child->size_limit) < 0)
            _exit(EXIT_FAILURE); /* past its own hard limit; the daemon takes the writes back */
    }
    struct device_io *ios[CELLS];
    for (size_t i = 0; i < count; i++) {
        const struct order *order = &orders[i];
        ios[i] = &child->ios[order->cell];
        *ios[i] = (struct device_io){.is_write = order->is_write,
                                     .buffer = child->buffer + order->cell * CELL_BYTES,
                                     .length = order->length,
                                     .offset = order->offset};
    }
    for (size_t at = 0; at < count;) {
        ssize_t taken = aio_context_submit(&child->context, ios + at, count - at, AIO_MAY_WAIT);
        if (taken < 0)
            report(child, &(struct engine_result){ios[at], taken}, 1);
        at += taken < 0 ? 1 : (size_t)taken;
    }
}

/* Its first message is zero, or the errno value that it could not start for. */
static _Noreturn void serve(struct child *child, int fd) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_NAME, "fatcache-aio");
    file_close_all_but(fd, child->socket, child->parent_event_fd);
    getrlimit(RLIMIT_FSIZE, &child->size_limit);
    memset(child->buffer, 0, BUFFER_BYTES); /* see memory_touch() in fc_device.c */
    int error = aio_context_open(&child->context, fd) ? 0 : errno;
    if (send(child->socket, &error, sizeof error, MSG_NOSIGNAL) < 0 || error)
        _exit(EXIT_FAILURE);
    for (;;) {
        aio_context_wait(&child->context, child->socket);
        struct engine_result results[ENGINE_DEPTH];
        report(child, results, aio_context_reap(&child->context, results));
        struct order orders[CELLS];
        ssize_t bytes = recv(child->socket, orders, sizeof orders, MSG_DONTWAIT);
        if (bytes > 0)
            run_orders(child, orders, (size_t)bytes / sizeof *orders);
        else if (bytes == 0 || errno != EAGAIN)
            _exit(EXIT_SUCCESS);
    }
}

/* The parent's side. */

struct aio_helper {
    pid_t pid;
    int socket;
    char *buffer;
    uint64_t used_cells;           /* a bit for each */
    struct device_io *sent[CELLS]; /* by first cell */
    struct list waiting;           /* for cells, in order */
};

static int fork_child(struct aio_helper *aio_helper, int fd, int event_fd) {
    int ends[2];
    aio_helper->buffer = memory_reserve_aligned(BUFFER_BYTES);
    if (!aio_helper->buffer ||
        mmap(aio_helper->buffer, BUFFER_BYTES, PROT_READ | PROT_WRITE,
             MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return errno;
    aio_helper->socket = ends[0];
    memory_touch(aio_helper->buffer, BUFFER_BYTES);
    memory_make_huge(aio_helper->buffer, BUFFER_BYTES);
    aio_helper->pid = fork();
    if (aio_helper->pid == 0) {
        struct child child = {
            .socket = ends[1], .parent_event_fd = event_fd, .buffer = aio_helper->buffer};
        serve(&child, fd);
    }
    int error = aio_helper->pid < 0 ? errno : 0;
    close(ends[1]);
    return error || recv(aio_helper->socket, &error, sizeof error, 0) == sizeof error ? error
                                                                                      : ECHILD;
}

struct aio_helper *aio_helper_start(int fd, int event_fd) {
    struct aio_helper *aio_helper = calloc(1, sizeof *aio_helper);
    if (!aio_helper)
        return NULL;
    aio_helper->socket = -1;
    list_init(&aio_helper->waiting);
    int error = fork_child(aio_helper, fd, event_fd);
    if (!error)
        return aio_helper;
    aio_helper_stop(aio_helper);
    errno = error;
    return NULL;
}

void aio_helper_stop(struct aio_helper *aio_helper) {
    if (aio_helper->socket >= 0)
        close(aio_helper->socket);
    if (aio_helper->pid > 0) {
        kill(aio_helper->pid, SIGKILL);
        waitpid(aio_helper->pid, NULL, 0);
    }
    memory_unmap(aio_helper->buffer, BUFFER_BYTES);
    free(aio_helper);
}

int aio_helper_socket(const struct aio_helper *aio_helper) {
    return aio_helper->socket;
}

static uint64_t cells_for(const struct device_io *io, uint64_t first) {
    assert(io->length <= AIO_HELPER_MOST_BYTES);
    return (((uint64_t)1 << max_u64(1, divide_up(io->length, CELL_BYTES))) - 1) << first;
}

static bool find_cells(const struct aio_helper *aio_helper, const struct device_io *io,
                       uint64_t *first) {
    for (*first = 0; *first < CELLS && *first * CELL_BYTES + io->length <= BUFFER_BYTES; ++*first)
        if (!(aio_helper->used_cells & cells_for(io, *first)))
            return true;
    return false;
}

/* A message for each cell is far less than a socket holds, so this never waits. */
static void send_orders(struct aio_helper *aio_helper) {
    struct order orders[CELLS];
    struct rlimit size_limit = {RLIM_INFINITY, RLIM_INFINITY};
    size_t count = 0;
    for (uint64_t cell; !list_is_empty(&aio_helper->waiting);) {
        struct device_io *io = CONTAINER_OF(aio_helper->waiting.next, struct device_io, link);
        if (!find_cells(aio_helper, io, &cell))
            break;
        if (count == 0)
            getrlimit(RLIMIT_FSIZE, &size_limit);
        list_remove(&io->link);
        aio_helper->used_cells |= cells_for(io, cell);
        aio_helper->sent[cell] = io;
        if (io->is_write)
            memcpy(aio_helper->buffer + cell * CELL_BYTES, io->buffer, io->length);
        orders[count++] = (struct order){.cell = cell,
                                         .is_write = io->is_write,
                                         .length = io->length,
                                         .offset = io->offset,
                                         .size_limit = size_limit.rlim_cur};
    }
    if (count &&
        send(aio_helper->socket, orders, count * sizeof *orders, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
        kill(aio_helper->pid, SIGKILL); /* aio_helper_reap() then hands everything back */
}

void aio_helper_submit(struct aio_helper *aio_helper, struct device_io **ios, size_t count) {
    for (size_t i = 0; i < count; i++)
        list_append(&aio_helper->waiting, &ios[i]->link);
    send_orders(aio_helper);
}

static struct engine_result take_back(struct aio_helper *aio_helper, struct outcome outcome) {
    struct device_io *io = aio_helper->sent[outcome.cell];
    if (!io->is_write && outcome.transferred > 0)
        memcpy(io->buffer, aio_helper->buffer + outcome.cell * CELL_BYTES,
               (size_t)outcome.transferred);
    aio_helper->sent[outcome.cell] = NULL;
    aio_helper->used_cells &= ~cells_for(io, outcome.cell);
    return (struct engine_result){io, outcome.transferred};
}

/* A process closes its socket only after its last transfer has ended, so none can land late. */
static size_t take_all_back(struct aio_helper *aio_helper, struct engine_result *results) {
    size_t count = 0;
    close(aio_helper->socket);
    aio_helper->socket = -1;
    for (uint64_t cell = 0; cell < CELLS; cell++)
        if (aio_helper->sent[cell])
            results[count++] = take_back(aio_helper, (struct outcome){cell, -EAGAIN});
    while (!list_is_empty(&aio_helper->waiting)) {
        struct device_io *io = CONTAINER_OF(aio_helper->waiting.next, struct device_io, link);
        list_remove(&io->link);
        results[count++] = (struct engine_result){io, -EAGAIN};
    }
    return count;
}

size_t aio_helper_reap(struct aio_helper *aio_helper, struct engine_result *results) {
    size_t count = 0;
    while (aio_helper->used_cells) {
        struct outcome outcomes[CELLS];
        ssize_t bytes = recv(aio_helper->socket, outcomes, sizeof outcomes, MSG_DONTWAIT);
        if (bytes < 0 && errno == EAGAIN)
            break;
        if (bytes <= 0)
            return count + take_all_back(aio_helper, results + count);
        for (size_t i = 0; i < (size_t)bytes / sizeof *outcomes; i++)
            results[count++] = take_back(aio_helper, outcomes[i]);
    }
    send_orders(aio_helper);
    return count;
}
