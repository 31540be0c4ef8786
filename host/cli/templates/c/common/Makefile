CC = python-zig cc
CFLAGS = -std=c23 -O2 -Wall -Wextra
ADAPTER = wasi_snapshot_preview1.reactor.wasm
TARGET = -target wasm32-wasi

# Function names stay, since the host prints them in backtraces.
app.wasm: build/core.wasm
	wasm-tools strip --delete '^\.debug_' $< -o build/stripped.wasm
	wasm-tools component new build/stripped.wasm --adapt "$(ADAPTER)" -o $@

build/core.wasm: $(wildcard *.c *.h) build/app.o Makefile
	$(CC) $(TARGET) $(CFLAGS) -isystem build -mexec-model=reactor \
		$(wildcard *.c) build/app.o build/app_component_type.o -o $@

# The bindings: build/app.h declares what to implement, and what can be called.
build/app.o: $(wildcard wit/*.wit wit/deps/*/*.wit)
	mkdir -p build
	wit-bindgen c wit --world app --autodrop-borrows yes --out-dir build 2>build/bindings.log \
		|| { cat build/bindings.log >&2; exit 1; }
	$(CC) $(TARGET) -O2 -c build/app.c -o $@

.PHONY: clean
clean:
	rm -rf build app.wasm
