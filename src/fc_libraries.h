/* The oldest versions of the libraries that fatcache builds with. The Makefile compiles this file
 * before any other, so that an old library gets one clear message. */
#ifndef FC_LIBRARIES_H
#define FC_LIBRARIES_H

#if !__has_include(<openssl/opensslv.h>) || !__has_include(<liburing.h>) || !__has_include(<xxhash.h>)
#error                                                                                             \
    "fatcache needs the headers of OpenSSL, liburing and xxHash; run scripts/install-packages build"
#else

#include <liburing.h>
#include <openssl/opensslv.h>
#include <xxhash.h>

#if !defined(OPENSSL_VERSION_MAJOR) || OPENSSL_VERSION_MAJOR < 3
#error "fatcache needs OpenSSL 3.0 or later; install it, or name its folder in CPPFLAGS and LDFLAGS"
#endif

/* liburing states its version only from 2.4 on. This name came with 2.1. */
#ifndef IORING_FEAT_RSRC_TAGS
#error                                                                                             \
    "fatcache needs liburing 2.1 or later; install it, or name its folder in CPPFLAGS and LDFLAGS"
#endif

/* XXH3's values, which are a part of the device format, were not final before 0.8. */
#if XXH_VERSION_NUMBER < 800
#error "fatcache needs xxHash 0.8 or later; install it, or name its folder in CPPFLAGS and LDFLAGS"
#endif

#endif
#endif
