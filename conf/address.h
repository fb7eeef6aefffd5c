/* Addresses to listen on, as people write them. No name is looked up. */
#pragma once

#include <net/if.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

enum { ADDRESS_TEXT_BYTES = INET6_ADDRSTRLEN + IF_NAMESIZE + sizeof("[]:65535") };

/* `192.0.2.1:3260`, `[::1]:3260`, `localhost`; a port alone is on 127.0.0.1. */
bool address_parse(const char *text, uint16_t default_port, struct sockaddr_storage *address);
/* Returns `text`. */
const char *address_format(const struct sockaddr_storage *address, char text[ADDRESS_TEXT_BYTES]);

uint16_t address_port(const struct sockaddr_storage *address);
bool address_is_loopback(const struct sockaddr_storage *address);
bool address_is_wildcard(const struct sockaddr_storage *address);
