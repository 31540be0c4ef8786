package sdk

import (
	"errors"
	"fmt"
	"strings"

	ipc "app/imports/bindery_os_ipc"
	manager "app/imports/bindery_os_manager"

	types "go.bytecodealliance.org/pkg/wit/types"
)

// A Kind is a case of remote-error or manager-error. Test for one with [errors.Is].
//
// An object's method refuses a caller by wrapping [ErrDenied]. Its other errors, except for
// a [ServiceError], reach the caller as [ErrFailed].
type Kind string

// The kinds that calls and requests to the host give.
const (
	ErrDeadObject     Kind = "dead-object"
	ErrDeadlock       Kind = "deadlock"
	ErrDenied         Kind = "denied"
	ErrFailed         Kind = "failed"
	ErrInvalid        Kind = "invalid"
	ErrLimitReached   Kind = "limit-reached"
	ErrNotFound       Kind = "not-found"
	ErrNullBinding    Kind = "null-binding"
	ErrTimedOut       Kind = "timed-out"
	ErrTooLarge       Kind = "too-large"
	ErrUnavailable    Kind = "unavailable"
	ErrWrongInterface Kind = "wrong-interface"
)

func (k Kind) Error() string { return string(k) }

func (k Kind) because(why string) error { return fmt.Errorf("%w: %s", k, why) }

// reasonIn undoes because, so that an error that is passed on does not name its kind twice.
func (k Kind) reasonIn(err error) string { return strings.TrimPrefix(err.Error(), string(k)+": ") }

// A ServiceError is a service's own error, which reaches the caller unchanged.
type ServiceError struct {
	Code    int32
	Message string
}

func (e *ServiceError) Error() string {
	return fmt.Sprintf("service-specific: %s (code %d)", e.Message, e.Code)
}

// Unwrap turns any WIT result into a value and an error.
func Unwrap[T, E any](result types.Result[T, E]) (value T, err error) {
	if result.IsOk() {
		return result.Ok(), nil
	}
	switch failure := any(result.Err()).(type) {
	case ipc.RemoteError:
		return value, fromRemote(failure)
	case manager.ManagerError:
		return value, fromManager(failure)
	default:
		return value, &ResultError[E]{result.Err()}
	}
}

// A ResultError is what [Unwrap] makes of an error type from your own WIT.
type ResultError[E any] struct{ Value E }

func (e *ResultError[E]) Error() string { return fmt.Sprint(e.Value) }

// Check is [Unwrap] for a result whose value is not needed.
func Check[T, E any](result types.Result[T, E]) error {
	_, err := Unwrap(result)
	return err
}

// Answer turns a value and an error into the result of a two-way call.
func Answer[T any](value T, err error) types.Result[T, ipc.RemoteError] {
	if err != nil {
		return types.Err[T](toRemote(err))
	}
	return types.Ok[T, ipc.RemoteError](value)
}

func toRemote(err error) ipc.RemoteError {
	// WIT's strings are UTF-8, and any other bytes would end the process.
	valid := func(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
	if own, ok := errors.AsType[*ServiceError](err); ok {
		return ipc.MakeRemoteErrorServiceSpecific(ipc.ServiceError{Code: own.Code, Message: valid(own.Message)})
	}
	if errors.Is(err, ErrDenied) {
		return ipc.MakeRemoteErrorDenied(valid(ErrDenied.reasonIn(err)))
	}
	return ipc.MakeRemoteErrorFailed(valid(ErrFailed.reasonIn(err)))
}

func fromRemote(e ipc.RemoteError) error {
	switch e.Tag() {
	case ipc.RemoteError_DeadObject:
		return ErrDeadObject.because("the object's process is gone")
	case ipc.RemoteError_TimedOut:
		return ErrTimedOut.because("no answer came in time")
	case ipc.RemoteError_Deadlock:
		return ErrDeadlock.because("the callee is waiting for the caller")
	case ipc.RemoteError_TooLarge:
		return ErrTooLarge.because(e.TooLarge())
	case ipc.RemoteError_Unavailable:
		return ErrUnavailable.because(e.Unavailable())
	case ipc.RemoteError_WrongInterface:
		return ErrWrongInterface.because(e.WrongInterface())
	case ipc.RemoteError_Denied:
		return ErrDenied.because(e.Denied())
	case ipc.RemoteError_ServiceSpecific:
		own := ServiceError(e.ServiceSpecific())
		return &own
	default:
		return ErrFailed.because(e.Failed())
	}
}

var errNoBinder = ErrNullBinding.because("the service gave no binder")

func fromManager(e manager.ManagerError) error {
	switch e.Tag() {
	case manager.ManagerError_NotFound:
		return ErrNotFound.because(e.NotFound())
	case manager.ManagerError_Denied:
		return ErrDenied.because(e.Denied())
	case manager.ManagerError_Invalid:
		return ErrInvalid.because(e.Invalid())
	case manager.ManagerError_LimitReached:
		return ErrLimitReached.because(e.LimitReached())
	case manager.ManagerError_Unavailable:
		return ErrUnavailable.because(e.Unavailable())
	case manager.ManagerError_TimedOut:
		return ErrTimedOut.because("the service did not connect in time")
	case manager.ManagerError_NullBinding:
		return errNoBinder
	default:
		return ErrFailed.because(e.Failed())
	}
}
