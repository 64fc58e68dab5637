/* Direct I/O on a regular file. A filesystem may refuse O_DIRECT, or take it and quietly go through
 * the page cache, for every transfer or only for those that are not aligned as it likes. */
#ifndef FC_DIRECT_IO_H
#define FC_DIRECT_IO_H

#include "util/fc_base.h"

/* `fd` has O_DIRECT set. Returns the alignment at which its transfers pass the page cache by, or
 * zero if there is none. Writes nothing. */
uint32_t direct_alignment(int fd);

/* Asks that the file, which must be empty, be overwritten in place. Otherwise btrfs puts each write
 * after the first somewhere new, and the room that was set aside for the file is of no use. */
void direct_forbid_copy_on_write(int fd);
bool direct_is_copy_on_write(int fd);

#endif
