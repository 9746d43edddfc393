# See docs/hardware.md. OUT is where everything is built.
OUT ?= build
CROSS ?= arm-none-eabi-
BOARD ?= mps2_an386
PYTHON ?= python3
PORT ?= 5572
CFLAGS ?= -O2
CONTROLLER ?=
STATE_BYTES ?= 16384
LWIP ?= build/lwip

# The Ethernet image's settings. These addresses are those of emulator.py.
NODE ?= ibr2
SHADOW ?= 0
ifndef BROKER
BROKER = tcp://10.0.2.100:5570
PLANT ?= tcp://10.0.2.100:5571
endif
ADDRESS ?= 10.0.2.15
NETMASK ?= 255.255.255.0
GATEWAY ?= 0.0.0.0

STRICT = -std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -fno-math-errno -Icore \
	-isystem ../protocol/step_link -I../controllers/hosts/include
# A fused multiply-add takes this core longer than the two operations do.
CORTEX = -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -ffp-contract=off \
	-ffunction-sections -fdata-sections
LINK = -Wl,--gc-sections -nostartfiles
HEADERS = $(wildcard core/*.h cortex_m4/*.h lwip/*.h ../protocol/step_link/*.h) Makefile
NETWORK = core/session.c core/connection.c core/messages.c core/zmtp.c
BARE = cortex_m4/$(BOARD).ld cortex_m4/startup.c cortex_m4/$(BOARD).c

ifeq ($(CONTROLLER),)
LAW = core/built_in.c core/law.c core/droop.c core/parameters.c core/msgpack.c
else
LAW = core/users.c core/modulator.c core/parameters.c core/msgpack.c
# A relative path is from where make was called, or else from here.
SOURCE = $(or $(wildcard $(if $(filter /%,$(CONTROLLER)),,$(PWD)/)$(CONTROLLER)),$(CONTROLLER))
# With no fused multiply-add, it computes the same bits as in the simulator.
USERS = $(CFLAGS) -ffp-contract=off -fno-math-errno -I../controllers/hosts/include -c $< -o $@
STRICT += -DSTATE_BYTES=$(STATE_BYTES) -DCONTROLLER_FILE='"$(notdir $(CONTROLLER))"'
FOR_POSIX = $(OUT)/controller-posix.o
FOR_CORTEX = $(OUT)/controller-cortex.o
LINK += -Wl,--defsym=stack_bytes=8192 --specs=nosys.specs
endif

.PHONY: all posix image ethernet lwip emulate emulate-ethernet footprint clean always
all: posix image
posix: $(OUT)/droopline-node
image: $(OUT)/$(BOARD).elf
ethernet: $(OUT)/$(BOARD)_ethernet.elf
lwip: $(LWIP)/src

# Files that change when a setting does, so that what depends on it is built again.
remember = @mkdir -p $(OUT); umask 077; printf '%s\n' $(1) | cmp -s - $@ || printf '%s\n' $(1) >$@
$(OUT)/options: always
	$(call remember,'$(SOURCE) $(STATE_BYTES) $(CC) $(CROSS) $(CFLAGS)')
$(OUT)/lwip-options: always
	$(call remember,'$(LWIP) $(CROSS)')
$(OUT)/settings.h: always
	@[ -n "$$DROOPLINE_TOKEN" ] || \
		{ echo 'set DROOPLINE_TOKEN to what `droopline keys --token $(NODE)` prints' >&2; exit 2; }
	$(call remember,$(foreach key,BROKER PLANT ADDRESS NETMASK GATEWAY,'#define NODE_$(key) "$($(key))"') \
		'#define NODE_NAME "$(NODE)"' '#define NODE_SHADOW $(SHADOW)' \
		"#define NODE_TOKEN \"$$DROOPLINE_TOKEN\"")

# Always, since a controller may include other files.
$(OUT)/controller-posix.o: $(SOURCE) $(OUT)/options always
	$(CC) $(USERS)
$(OUT)/controller-cortex.o: $(SOURCE) $(OUT)/options always
	$(CROSS)gcc $(CORTEX) $(USERS)

$(OUT)/droopline-node: $(LAW) $(FOR_POSIX) $(NETWORK) $(wildcard posix/*.c) \
		$(HEADERS) $(OUT)/options
	$(CC) $(STRICT) $(CFLAGS) $(filter %.c %.o,$^) -lm -o $@

$(OUT)/$(BOARD).elf: $(BARE) $(LAW) $(FOR_CORTEX) core/serial_frame.c core/serial_node.c \
		cortex_m4/serial_main.c $(HEADERS) $(OUT)/options
	$(CROSS)gcc $(STRICT) $(CORTEX) $(LINK) --specs=nano.specs $(CFLAGS) -T $< \
		$(filter %.c %.o,$^) -lm -o $@

build/lwip/src:
	./fetch_lwip.sh build/lwip

LWIP_UNITS = $(addprefix core/,def inet_chksum init ip mem memp netif pbuf tcp tcp_in tcp_out \
	timeouts ipv4/etharp ipv4/icmp ipv4/ip4 ipv4/ip4_addr) netif/ethernet
$(OUT)/lwip.o: lwip/lwipopts.h lwip/arch/cc.h $(OUT)/lwip-options | $(LWIP)/src
	$(CROSS)gcc $(CORTEX) -O2 -Ilwip -I$(LWIP)/src/include -r -nostdlib \
		$(LWIP_UNITS:%=$(LWIP)/src/%.c) -o $@

# With the full C library, whose memcpy moves words and not bytes.
$(OUT)/$(BOARD)_ethernet.elf: $(BARE) $(LAW) $(FOR_CORTEX) $(NETWORK) $(wildcard lwip/*.c) \
		cortex_m4/$(BOARD)_ethernet.c $(OUT)/lwip.o $(HEADERS) $(OUT)/options $(OUT)/settings.h
	$(CROSS)gcc $(STRICT) $(CORTEX) $(LINK) $(CFLAGS) -Icortex_m4 -Ilwip -isystem $(LWIP)/src/include \
		-include $(OUT)/settings.h -T $< $(filter %.c %.o,$^) -lm -o $@

# The multiplexer buffers bytes, which the UART cannot; -echr 256 leaves it no escape character.
emulate: $(OUT)/mps2_an386.elf
	@echo "the board's UART is at socket://127.0.0.1:$(PORT)"
	qemu-system-arm -M mps2-an386 -display none -monitor none -kernel $< -serial chardev:uart \
		-chardev socket,id=uart,host=127.0.0.1,port=$(PORT),server=on,wait=off,nodelay=on,mux=on \
		-echr 256

emulate-ethernet: $(OUT)/mps2_an386_ethernet.elf
	$(PYTHON) emulator.py $<

footprint: export DROOPLINE_TOKEN = $(shell $(PYTHON) -m droopline keys --token ibr2)
footprint: $(OUT)/mps2_an386.elf $(OUT)/mps2_an386_ethernet.elf
	@$(PYTHON) footprint.py $^ --tools $(CROSS)

clean:
	rm -f $(addprefix $(OUT)/,droopline-node *.elf *.o *options settings.h)
