package api_test

import (
	"fmt"
	"io/fs"

	"github.com/sluice-gateway/sluice/api"
)

func Example() {
	fmt.Println(fs.Glob(api.Files, "*/*"))
	// Output: [controllers/hello_world.go helpers/spikearrest.go swagger/swagger.yaml] <nil>
}
