# Builds app.wasm from the SDK, wit/ and the package's own C files. Its Makefile includes this.

SOURCES ?= $(wildcard *.c)
ADAPTER = wasi_snapshot_preview1.reactor.wasm
TARGET = -target wasm32-wasi

.DELETE_ON_ERROR:

# Function names stay, since the host prints them in backtraces.
app.wasm: build/core.wasm
	wasm-tools strip --delete '^\.debug_' $< -o build/stripped.wasm
	wasm-tools component new build/stripped.wasm --adapt "$(ADAPTER)" -o $@

build/core.wasm: $(SOURCES) $(wildcard *.h sdk/*) build/app.o Makefile
	$(CC) $(TARGET) $(CFLAGS) -isystem build -mexec-model=reactor \
		$(SOURCES) $(wildcard sdk/*.c) build/app.o build/raw/app_component_type.o $(LDLIBS) -o $@

# The bindings: build/app.h declares what to implement, and what can be called.
build/app.o: $(wildcard wit/*.wit wit/deps/*.wit wit/deps/*/*.wit) sdk/build.mk sdk/frees.awk
	mkdir -p build
	wit-bindgen c wit --world app --autodrop-borrows yes --out-dir build/raw 2>build/bindings.log \
		|| { cat build/bindings.log >&2; exit 1; }
	awk -v header=build/app.h -f sdk/frees.awk build/raw/app.h build/raw/app.c >build/app.c
	$(CC) $(TARGET) -O2 -c build/app.c -o $@

.PHONY: clean
clean:
	rm -rf build app.wasm
