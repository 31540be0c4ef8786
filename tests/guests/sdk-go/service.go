package main

import (
	"fmt"
	"os"
	"time"

	counter "app/imports/test_tally_counter"
	"app/sdk"
)

func init() {
	sdk.RegisterService(func(ctx *sdk.Context) any {
		if ctx.Name().Name == "worker" {
			return &worker{ctx}
		}
		return &tally{}
	})
}

type tally struct{ count uint32 }

func (t *tally) Next() (uint32, error) {
	t.count++
	return t.count, nil
}

func (*tally) Fork() (*sdk.Binder, error) { return counter.NewBinder(&fork{}), nil }

func (*tally) Visit(other *sdk.Binder) (uint32, error) { return counter.NewProxy(other).Next() }

func (*tally) Refuse() error {
	caller, _ := sdk.CallingIdentity()
	return fmt.Errorf("%w: not for %s", sdk.ErrDenied, caller.PackageName)
}

// Crash does not panic, which would put a backtrace in the transcripts.
func (*tally) Crash() error {
	os.Exit(1)
	return nil
}

type fork struct{ tally }

func (f *fork) OnRelease() { fmt.Println("released at", f.count) }

// A worker is a started service, which has no binder to give.
type worker struct{ ctx *sdk.Context }

func (w *worker) OnStartCommand(start sdk.Start) sdk.StartMode {
	fmt.Println("start", start.ID, start.Redelivery, start.Intent.Action, start.Intent.Categories, start.Intent.Extras)
	w.ctx.After(10*time.Second, func() { fmt.Println("stops:", w.ctx.StopSelfAfter(start.ID)) })
	return sdk.RedeliverIntent
}

func (*worker) OnDestroy() { fmt.Println("destroyed") }
