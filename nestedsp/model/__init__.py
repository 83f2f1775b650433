"""Problems: the core LP by stage, data processes, scenario trees and the model builder."""
