#include "device/fc_direct_io.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "device/fc_device.h"
#include "device/fc_queue_limits.h"

enum {
    WANTS_ALIGNMENT = 0x2000,      /* STATX_DIOALIGN */
    LARGEST_FOLIO_BYTES = 2 << 20, /* the page cache drops only whole ones */
};

/* struct statx since Linux 6.1, spelled out so that a build with older headers can ask too. */
struct alignment_status {
    uint32_t mask;
    uint8_t other_fields[148];
    uint32_t memory_alignment, offset_alignment;
    uint64_t later_fields[12];
};
static_assert(sizeof(struct alignment_status) == 256, "the size that the kernel writes");

static bool is_on(int fd, uint32_t magic) {
    struct statfs filesystem;
    return fstatfs(fd, &filesystem) == 0 && (uint32_t)filesystem.f_type == magic;
}

static bool first_page_is_cached(int fd) {
    void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED)
        return false;
    unsigned char state;
    bool is_cached = mincore(page, 1, &state) == 0 && state & 1;
    munmap(page, 1);
    return is_cached;
}

/* Whether a read leaves its page in the cache. A page that will not leave it proves nothing. */
static bool reads_through_the_cache(int fd) {
    _Alignas(DEVICE_MAX_SECTOR_BYTES) char probe[DEVICE_MAX_SECTOR_BYTES];
    sync_file_range(fd, 0, LARGEST_FOLIO_BYTES,
                    SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                        SYNC_FILE_RANGE_WAIT_AFTER);
    posix_fadvise(fd, 0, LARGEST_FOLIO_BYTES, POSIX_FADV_DONTNEED);
    return !first_page_is_cached(fd) && pread(fd, probe, sizeof probe, 0) > 0 &&
           first_page_is_cached(fd);
}

/* Trying a smaller alignment would prove nothing: a read of a hole or of an unwritten extent never
 * reaches the disk, and succeeds at any. ext4 and XFS ask for their disk's; the largest suits all.
 */
static uint32_t deduce_alignment(int fd) {
    if (is_on(fd, TMPFS_MAGIC) || reads_through_the_cache(fd))
        return 0;
    bool follows_disk = is_on(fd, EXT4_SUPER_MAGIC) || is_on(fd, XFS_SUPER_MAGIC);
    uint32_t sector_bytes = follows_disk ? queue_limits_examine(fd).sector_bytes : 0;
    return sector_bytes ? sector_bytes : DEVICE_MAX_SECTOR_BYTES;
}

uint32_t direct_alignment(int fd) {
    struct alignment_status status = {0};
    if (syscall(SYS_statx, fd, "", AT_EMPTY_PATH, WANTS_ALIGNMENT, &status) < 0 ||
        !(status.mask & WANTS_ALIGNMENT))
        return deduce_alignment(fd);
    if (!status.offset_alignment)
        return 0;
    return (uint32_t)max_u64(512, max_u64(status.offset_alignment, status.memory_alignment));
}

/* A filesystem that overwrites in place anyway refuses the flag. */
void direct_forbid_copy_on_write(int fd) {
    int flags = 0;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0)
        return;
    flags &= ~(FS_COMPR_FL | FS_NOCOMP_FL); /* a folder hands these down, and each excludes it */
    ioctl(fd, FS_IOC_SETFLAGS, &flags);
    flags |= FS_NOCOW_FL;
    ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

bool direct_is_copy_on_write(int fd) {
    int flags = 0;
    return is_on(fd, BTRFS_SUPER_MAGIC) && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 &&
           !(flags & FS_NOCOW_FL);
}
