/* The commands that list keys: `lru_crawler metadump`, `lru_crawler mgdump` and `stats cachedump`.
 * Each is a long reply, and lists no more keys until there has been room for its last batch. */
#ifndef FC_TEXT_DUMP_H
#define FC_TEXT_DUMP_H

#include "proto/fc_command.h"
#include "proto/fc_line.h"

enum {
    /* Other clients wait while these are listed, and while the reads for the next are started. */
    DUMP_KEYS_PER_TURN = 4,
    /* A send costs them more than that, so lines are gathered until it is rare. */
    DUMP_BATCH_BYTES = 32 * KB,
};

parse_fn parse_class_list, parse_cachedump;
run_fn dump_metadata, dump_meta_gets, dump_class;

bool dump_is_running(const struct msg *msg);

#endif
