CC = python-zig cc
CFLAGS = -std=c23 -O2 -Wall -Wextra
SOURCES = $(wildcard *.c)

include sdk/build.mk
