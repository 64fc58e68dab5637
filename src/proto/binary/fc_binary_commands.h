/* The table of the binary commands, and their arguments. */
#ifndef FC_BINARY_COMMANDS_H
#define FC_BINARY_COMMANDS_H

#include "proto/binary/fc_binary_packet.h"

/* Finds the msg's command and checks the lengths against it. False once it has set the error. */
bool binary_command_begin(const struct binary_header *header, struct msg *msg);

/* Fills in a msg that has been begun. `body` reaches at least to the end of the key. */
void binary_command_parse(const struct binary_header *header, const char *body, struct msg *msg);

/* Makes a msg that closes the connection with no response. */
void binary_command_hang_up(struct msg *msg);

#endif
