#ifndef FC_VERSION_H
#define FC_VERSION_H

/* The Makefile and the packages take the version from this line. */
#define FATCACHE_VERSION "1.1.0"

#endif
