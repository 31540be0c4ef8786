package sdk

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	intents "app/imports/bindery_os_intents"
	manager "app/imports/bindery_os_manager"

	types "go.bytecodealliance.org/pkg/wit/types"
)

// A ComponentName is a package, and the name of a service or an activity in its manifest.
type ComponentName = intents.ComponentName

// An Intent says which service is wanted. An empty field is left out.
type Intent struct {
	// Package is this one, if it is empty and Service is not.
	Package string
	// Service is a name in the package's manifest. Without one, the package's filters are searched.
	Service    string
	Action     string
	Data       string
	MimeType   string
	Categories []string
	// Extras are of the types string, int64, float64, bool, []byte and []string.
	// An int is sent as an int64. Intents that differ only in extras are the same binding.
	Extras map[string]any
	// User asks for another user's copy of the service, which needs a permission.
	User *uint32
}

// A Target is an intent or a service's name: "com.example.calc/compute", or "compute" in this package.
type Target interface{ string | Intent }

// QueryServices lists the services that match and that this process may bind.
// Here the intent need not name a package.
func QueryServices(intent Intent) ([]ComponentName, error) {
	raw, err := toIntent(intent)
	if err != nil {
		return nil, err
	}
	return manager.QueryServices(raw), nil
}

func toIntent[T Target](target T) (intents.Intent, error) {
	name, isName := any(target).(string)
	if !isName {
		return any(target).(Intent).raw()
	}
	packageName, service, found := strings.Cut(name, "/")
	if !found {
		packageName, service = "", name
	}
	return Intent{Package: packageName, Service: service}.raw()
}

func (i Intent) raw() (intents.Intent, error) {
	raw := intents.Intent{
		Action:     unlessEmpty(i.Action),
		Data:       unlessEmpty(i.Data),
		MimeType:   unlessEmpty(i.MimeType),
		Categories: i.Categories,
	}
	if i.Service == "" {
		raw.PackageName = unlessEmpty(i.Package)
	} else {
		if i.Package == "" {
			i.Package = MyIdentity().PackageName
		}
		raw.Component = types.Some(ComponentName{PackageName: i.Package, Name: i.Service})
	}
	if i.User != nil {
		raw.User = types.Some(*i.User)
	}
	for _, name := range slices.Sorted(maps.Keys(i.Extras)) {
		extra, ok := toExtra(i.Extras[name])
		if !ok {
			return raw, ErrInvalid.because(fmt.Sprintf("the extra %q cannot have the type %T", name, i.Extras[name]))
		}
		raw.Extras = append(raw.Extras, types.Tuple2[string, intents.Extra]{F0: name, F1: extra})
	}
	return raw, nil
}

func fromIntent(raw intents.Intent) Intent {
	component := raw.Component.SomeOr(ComponentName{PackageName: raw.PackageName.SomeOr("")})
	intent := Intent{
		Package:    component.PackageName,
		Service:    component.Name,
		Action:     raw.Action.SomeOr(""),
		Data:       raw.Data.SomeOr(""),
		MimeType:   raw.MimeType.SomeOr(""),
		Categories: raw.Categories,
		Extras:     map[string]any{},
	}
	if raw.User.IsSome() {
		intent.User = new(raw.User.Some())
	}
	for _, extra := range raw.Extras {
		intent.Extras[extra.F0] = fromExtra(extra.F1)
	}
	return intent
}

func unlessEmpty(text string) types.Option[string] {
	if text == "" {
		return types.None[string]()
	}
	return types.Some(text)
}

func toExtra(value any) (extra intents.Extra, ok bool) {
	switch value := value.(type) {
	case string:
		return intents.MakeExtraText(value), true
	case int:
		return intents.MakeExtraInteger(int64(value)), true
	case int64:
		return intents.MakeExtraInteger(value), true
	case float64:
		return intents.MakeExtraReal(value), true
	case bool:
		return intents.MakeExtraBoolean(value), true
	case []byte:
		return intents.MakeExtraBytes(value), true
	case []string:
		return intents.MakeExtraTexts(value), true
	default:
		return extra, false
	}
}

func fromExtra(extra intents.Extra) any {
	switch extra.Tag() {
	case intents.Extra_Text:
		return extra.Text()
	case intents.Extra_Integer:
		return extra.Integer()
	case intents.Extra_Real:
		return extra.Real()
	case intents.Extra_Boolean:
		return extra.Boolean()
	case intents.Extra_Bytes:
		return extra.Bytes()
	default:
		return extra.Texts()
	}
}
