#pragma once
#include "cable.h"

// Fills a slot with bytes that differ from slot to slot and from packet to packet, and are never zero.
void fill(struct end *end, int slot, uint32_t length);

// Runs each scripted experiment, and says what came of it.
void run_scripts(void);

// Sends bursts of frames over a cable that loses and stalls at random, `rounds` times for each size of frame.
void run_random(int rounds);
