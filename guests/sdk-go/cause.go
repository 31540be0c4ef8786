package sdk

// A Cause says why a service is gone.
type Cause uint8

// The causes, in the order of their WIT enum.
const (
	CauseStopped Cause = iota
	CauseCrashed
	CauseNotResponding
	CauseKilled
	CauseUpdated
	CauseUninstalled
	CauseUnreachable
	CauseReplaced
	CauseBarred
	CauseOther
)

// String gives the cause's name in WIT, such as "not-responding".
func (c Cause) String() string {
	return [...]string{
		"stopped", "crashed", "not-responding", "killed", "updated",
		"uninstalled", "unreachable", "replaced", "barred", "other",
	}[min(c, CauseOther)]
}
