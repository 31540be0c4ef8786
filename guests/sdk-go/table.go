package sdk

// lastKey counts up and never repeats, so a late callback finds nothing rather than a stranger.
var lastKey uint64

// A table holds values under the keys that the host hands back in callbacks.
type table[T any] map[uint64]T

func (t table[T]) insert(value T) uint64 {
	lastKey++
	t[lastKey] = value
	return lastKey
}

func (t table[T]) take(key uint64) (T, bool) {
	value, found := t[key]
	delete(t, key)
	return value, found
}
