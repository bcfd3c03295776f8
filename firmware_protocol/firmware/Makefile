# make         the image for the Arduino Mega 2560; with PINS=ramps, under a RAMPS 1.4 shield
# make flash   write it to the board on PORT
# make host    the same core on a pty of this computer
# make simavr  a program that runs the image on a simulated processor
# make fuzz    the core under the sanitizers
# docs/firmware.md has the rest.

SETTINGS ?= settings/steppers.c
PINS ?= direct
TICK_HZ ?= 32000
BUILD ?= build
PORT ?= /dev/ttyACM0

CORE := $(wildcard core/*.c) $(SETTINGS)
COMMON := $(wildcard core/*.h boards/*.h settings/*.h) Makefile $(BUILD)/choices
FLAGS := -std=c99 -Wall -Wextra -Wpedantic -Wshadow -Icore -Isettings -DFCA_TICK_HZ=$(TICK_HZ)L -DPINS_$(PINS) $(CFLAGS)

.PHONY: mega2560 flash host simavr fuzz clean always

mega2560: $(BUILD)/mega2560.hex
host: $(BUILD)/host
simavr: $(BUILD)/simavr $(BUILD)/mega2560.hex
fuzz: $(BUILD)/fuzz

# Changes only with the choices, so that an image never keeps those of an earlier build.
$(BUILD)/choices: always
	@mkdir -p $(BUILD)
	@echo '$(SETTINGS) $(FLAGS)' | cmp -s - $@ || echo '$(SETTINGS) $(FLAGS)' > $@

# Link-time optimisation puts fca_tick inside the interrupt, which saves most of its prologue.
$(BUILD)/mega2560.elf: boards/mega2560.c $(CORE) $(COMMON)
	avr-gcc $(FLAGS) -mmcu=atmega2560 -DF_CPU=16000000UL -O2 -flto $(filter %.c,$^) -o $@
	avr-size $@

$(BUILD)/mega2560.hex: $(BUILD)/mega2560.elf
	avr-objcopy -O ihex -j .text -j .data $< $@

flash: $(BUILD)/mega2560.hex
	avrdude -p m2560 -c wiring -P $(PORT) -b 115200 -D -U flash:w:$<:i

$(BUILD)/host: rig/rig.c rig/host.c rig/rig.h $(CORE) $(COMMON)
	$(CC) $(FLAGS) -O2 $(filter %.c,$^) -o $@

$(BUILD)/simavr: rig/rig.c rig/simavr.c rig/rig.h $(COMMON)
	$(CC) $(FLAGS) -O2 $(filter %.c,$^) -lsimavr -o $@

# The address sanitizer of GCC 12 can collide with the random load addresses of newer Linux kernels.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all $(if $(filter Linux,$(shell uname)),-no-pie)

$(BUILD)/fuzz: rig/fuzz.c $(CORE) $(COMMON)
	$(CC) $(FLAGS) -O1 -g $(SANITIZERS) $(filter %.c,$^) -o $@

clean:
	rm -f $(addprefix $(BUILD)/,choices mega2560.elf mega2560.hex host simavr fuzz)
