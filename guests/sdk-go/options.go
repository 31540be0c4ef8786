package sdk

import (
	"math"
	"time"

	manager "app/imports/bindery_os_manager"
)

// An Option changes a bind. It is a [Flag], an [Instance], a [Timeout] or [Passive].
type Option interface{ apply(*settings) }

// A Flag is one or more of the host's bind flags.
type Flag manager.BindFlags

// The bind flags. Auto-create is set unless the bind is [Passive].
const (
	DebugUnbind        = Flag(manager.BindFlags_DebugUnbind)
	NotForeground      = Flag(manager.BindFlags_NotForeground)
	AboveClient        = Flag(manager.BindFlags_AboveClient)
	AllowOomManagement = Flag(manager.BindFlags_AllowOomManagement)
	WaivePriority      = Flag(manager.BindFlags_WaivePriority)
	Important          = Flag(manager.BindFlags_Important)
	AdjustWithActivity = Flag(manager.BindFlags_AdjustWithActivity)
	NotPerceptible     = Flag(manager.BindFlags_NotPerceptible)
	TreatLikeActivity  = Flag(manager.BindFlags_TreatLikeActivity)
	ExternalService    = Flag(manager.BindFlags_ExternalService)
)

// Passive launches nothing, and connects when someone else brings the service up.
const Passive = passive(true)

// An Instance picks one of several instances of an isolated service.
type Instance string

// A Timeout is how long [Context.Connect] waits. The default is 30 seconds.
type Timeout time.Duration

type passive bool

type settings struct {
	options   manager.BindOptions
	timeoutMs uint32
}

func settingsOf(options []Option) settings {
	s := settings{manager.BindOptions{BindFlags: manager.BindFlags_AutoCreate}, 30_000}
	for _, option := range options {
		option.apply(&s)
	}
	return s
}

func (f Flag) apply(s *settings)     { s.options.BindFlags |= manager.BindFlags(f) }
func (passive) apply(s *settings)    { s.options.BindFlags &^= manager.BindFlags_AutoCreate }
func (i Instance) apply(s *settings) { s.options.Instance = unlessEmpty(string(i)) }

func (t Timeout) apply(s *settings) {
	s.timeoutMs = uint32(min(milliseconds(time.Duration(t)), math.MaxUint32))
}

// milliseconds rounds up, so that nothing happens early.
func milliseconds(duration time.Duration) uint64 {
	if duration <= 0 {
		return 0
	}
	return uint64((duration-1)/time.Millisecond) + 1
}
