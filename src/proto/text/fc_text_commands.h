/* The table of the commands that come on lines. */
#ifndef FC_TEXT_COMMANDS_H
#define FC_TEXT_COMMANDS_H

#include "proto/fc_command.h"

/* NULL if there is no such command. */
const struct command *text_command_find(struct span name);

/* Fills in the msg from what follows its command's name, or sets its error. */
void text_command_parse(struct span rest, struct msg *msg);

#endif
