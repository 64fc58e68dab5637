/* The settings in force, as the operator sees them: in -S, in the log and in `stats settings`. */
#ifndef FC_REPORT_H
#define FC_REPORT_H

#include "config/fc_options.h"
#include "config/fc_total_memory.h"
#include "device/fc_disk.h"
#include "net/fc_listener.h"
#include "proto/fc_service.h"

struct settings {
    const struct options *options;
    const struct disk *disk;
    const struct device *device;
    const struct listener *listener;
    const struct memory_shares *memory;
};

void report_sizes(const struct options *options, const struct classes *classes, FILE *out);

/* These two take the settings from service->settings. */
void report_start(const struct service *service);
void report_settings(const struct service *service, struct reply *reply);

#endif
