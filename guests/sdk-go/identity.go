package sdk

import ipc "app/imports/bindery_os_ipc"

// An Identity is a package, a user and a process, as the host knows them.
type Identity = ipc.Identity

// The values of an [Identity]'s Kind.
const (
	Guest    = ipc.IdentityKind_Guest
	Isolated = ipc.IdentityKind_Isolated
	Operator = ipc.IdentityKind_Operator
)

// MyIdentity tells who this process is.
func MyIdentity() Identity { return ipc.MyIdentity() }

// CallingIdentity tells who made the call being handled. There is nobody in a lifecycle or other callback.
func CallingIdentity() (caller Identity, ok bool) {
	identity := ipc.CallingIdentity()
	return identity.SomeOr(Identity{}), identity.IsSome()
}

// CallerHasPermission tells whether whoever made the call being handled holds a permission.
func CallerHasPermission(permission string) bool { return ipc.CallerHasPermission(permission) }
