#include "util/fc_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

bool file_is_same(int fd, int other_fd) {
    struct stat one, other;
    return fstat(fd, &one) == 0 && fstat(other_fd, &other) == 0 && one.st_dev == other.st_dev &&
           one.st_ino == other.st_ino;
}

int file_lock_range(int fd, int command, short type, uint64_t offset, uint64_t bytes) {
    struct flock lock = {
        .l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)offset, .l_len = (off_t)bytes};
    int result;
    do
        result = fcntl(fd, command, &lock);
    while (result < 0 && errno == EINTR);
    return result;
}

void file_close_all_but(int a, int b, int c) {
    int last = a > b ? a : b;
    last = c > last ? c : last;
    long end = last + 1;
#ifdef SYS_close_range
    if (syscall(SYS_close_range, end, ~0U, 0) < 0)
#endif
        end = sysconf(_SC_OPEN_MAX);
    for (int fd = 0; fd < end; fd++)
        if (fd != a && fd != b && fd != c)
            close(fd);
}
